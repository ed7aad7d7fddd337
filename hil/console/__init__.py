"""`gyrostat watch`: a run in 3D in the browser, live or from a log."""
