"""The physics that a result's model and prior leave out, and the command that tests it."""

import re
import shlex

from bilby_phenomx._core.findings import Finding, Grade

# The source models that `reweight` can replace by LALSuite's. A user's own, or added terms, would be lost.
_STOCK = re.compile(r"(bilby\.gw\.source\.|bilby_phenomx\.source\.)?(lal_)?binary_(black_hole|neutron_star)\w*")


def untested_physics(
    higher_modes: bool, precessing: bool, tidal: bool, source_model: str, result_file: str | None
) -> tuple[Finding, ...]:
    """`result_file` is None for a result that `reweight` cannot take."""
    # No model of LALSuite's that the likelihoods take has both tides and higher modes.
    model = "IMRPhenomXP_NRTidalv3" if tidal else "IMRPhenomXPHM"
    missing = [name for name, has in (("higher modes", higher_modes), ("precession", precessing)) if not has]
    if not missing:
        return ()
    text = f"{' and '.join(missing).capitalize()} {'was' if higher_modes else 'were'} not tested."
    what = " and ".join(name for name in missing if name == "precession" or not tidal)
    if what and result_file is None:
        text += f" To test {what}, analyse the data with {model}{'' if precessing else ' and isotropic spins'}."
    elif what and _STOCK.fullmatch(source_model):
        command = f"bilby_phenomx reweight {shlex.quote(str(result_file))} --waveform-approximant {model}"
        text += f" To test {what}, run: {command}{'' if precessing else ' --precessing-spins'}"
    return (Finding(Grade.NOTICE, text),)
