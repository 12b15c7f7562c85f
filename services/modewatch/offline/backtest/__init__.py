"""Run a recording through the monitor, and write down what it found."""
