"""Many simulated searches at once. A study never touches hardware."""

from .files import STUDY_SUFFIX, export_study, load_study, save_study
from .progress import Progress
from .study import Study, simulate, sweep
from .summary import Summary
from .trials import Trial, Trials, run_trial, run_trials, trial_plan

__all__ = [
    "STUDY_SUFFIX",
    "Progress",
    "Study",
    "Summary",
    "Trial",
    "Trials",
    "export_study",
    "load_study",
    "run_trial",
    "run_trials",
    "save_study",
    "simulate",
    "sweep",
    "trial_plan",
]
