"""The small helpers that every part shares."""

import logging
import multiprocessing
import queue
from logging.handlers import QueueHandler

import numpy as np
import pytest
from bilby.core.prior import Constraint, PriorDict, Uniform
from bilby.core.utils import global_meta_data, random

from bilby_phenomx._core import progress
from bilby_phenomx._core.constraints import within_constraints
from bilby_phenomx._core.findings import Finding, Grade, warn
from bilby_phenomx._core.seeding import seeded
from bilby_phenomx._records.stored_findings import from_record, recording, to_record
from bilby_phenomx.errors import InputError


@pytest.fixture
def lines(monkeypatch, caplog):
    """A queue of the progress lines, which come every few milliseconds."""
    monkeypatch.setattr(progress, "INTERVAL", 0.005)
    caplog.set_level(logging.INFO, "bilby.phenomx")
    records = queue.Queue()
    monkeypatch.setattr(progress.logger, "handlers", [QueueHandler(records)])
    return records


def wait_for(lines, start):
    assert any(lines.get(timeout=60).getMessage().startswith(start) for _ in range(10_000))


def test_the_innermost_step_shows_its_progress(lines):
    with progress.step("Setting up"):
        wait_for(lines, "Setting up (")
        with progress.step("Searching") as search:
            search.detail = "round 3"
            wait_for(lines, "Searching: round 3 (")
        wait_for(lines, "Setting up (")


def test_a_step_with_its_own_bar_is_left_alone(lines):
    with progress.step(None), pytest.raises(queue.Empty):
        lines.get(timeout=0.1)


def test_a_forked_process_shows_its_own_progress(lines):
    def work():
        with progress.step("Working"):
            wait_for(lines, "Working")

    with progress.step(None):
        child = multiprocessing.get_context("fork").Process(target=work)
        child.start()
        child.join(120)
    assert child.exitcode == 0


def test_seeding_leaves_the_global_generators_as_they_were():
    random.seed(1)
    np.random.seed(1)  # noqa: NPY002
    with pytest.raises(KeyError), seeded(2):
        assert random.rng.random() == np.random.default_rng(2).random()
        random.seed(3)
        np.random.seed(3)  # noqa: NPY002
        raise KeyError
    assert random.rng.random() == np.random.default_rng(1).random()
    assert np.random.random() == np.random.RandomState(1).random()  # noqa: NPY002
    assert global_meta_data["seed"] == 1 and global_meta_data["rng"] is random.rng


def test_constraints_apply_to_arrays_and_an_unknown_one_is_refused():
    def priors(name):
        return PriorDict(
            {"x": Uniform(0, 1), name: Constraint(1, 2)}, conversion_function=lambda p: {"sum": p["x"] + 1}
        )

    samples = {"x": np.array([-0.5, 0.5, 1.5]), "fixed": 3.0}
    assert list(within_constraints(priors("sum"), samples)) == [False, True, False]
    with pytest.raises(InputError, match=r"Constraint on summ.*Did you mean sum\?"):
        within_constraints(priors("summ"), samples)


def test_recorded_findings_are_ascii_and_come_back_whole():
    first = Finding(Grade.FAILURE, "30 M☉, é and 𝜒, but not \\xe9.")
    entry = to_record([first])
    with recording(entry):
        warn("It\nprecesses.")
    assert all(text.isascii() for text in entry.values())
    assert from_record(entry) == (first, Finding(Grade.WARNING, "It precesses."))
