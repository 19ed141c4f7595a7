"""What a run keeps and shows: its folder, checkpoints, dashboard and progress."""
