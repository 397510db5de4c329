"""Many simulated searches at once. A study never touches hardware."""

from .progress import Progress
from .trials import Trial, Trials, run_trial, run_trials, trial_plan

__all__ = ["Progress", "Trial", "Trials", "run_trial", "run_trials", "trial_plan"]
