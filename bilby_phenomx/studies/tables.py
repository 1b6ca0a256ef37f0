"""Write a study's tables."""

from pathlib import Path

import pandas as pd

from bilby_phenomx._core.files import replacing


def save_table(table: pd.DataFrame, path: Path) -> Path:
    """Write a CSV file without the index, whole or not at all, and return its path."""
    with replacing(path) as draft:
        table.to_csv(draft, index=False, na_rep="nan")
    return path
