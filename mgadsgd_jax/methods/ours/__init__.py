"""Our own two variants of MG-ADSGD, and the parts that only they use."""
