"""benchmarks/sequences.py runs ten thousand of these."""

from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test

from helpers.sequences import STEPS, sequences_on


def test_no_sequence_of_calls_pushes_and_bad_states_breaks_a_promise():
    quick = settings(max_examples=25, stateful_step_count=STEPS)
    run_state_machine_as_test(sequences_on(["small"]), settings=quick)
