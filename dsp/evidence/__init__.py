"""The randomisation evidence that an ear responds."""
