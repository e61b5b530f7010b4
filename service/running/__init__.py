"""From a study to batches, and the step that claims, computes and commits one."""
