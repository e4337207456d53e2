"""What the runs of a study say: means, paired differences, and who wins."""
