"""What was observed: vehicles, the lanes that they are on, and their trips through zones."""
