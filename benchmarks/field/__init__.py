"""netloop beside a rule of thumb, on simulators from other projects."""
