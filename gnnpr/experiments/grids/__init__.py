"""Many plans and trainings, run side by side and compared."""
