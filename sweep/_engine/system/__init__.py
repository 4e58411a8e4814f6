"""What the equations are: their structure, and the coordinates they are integrated in."""
