"""What to ask vendors for, calling them, their health, and recording the outcome."""
