"""Example scenarios, which ``lossq example`` prints."""
