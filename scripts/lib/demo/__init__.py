"""The main job, shown on a capture. scripts/demo runs it."""
