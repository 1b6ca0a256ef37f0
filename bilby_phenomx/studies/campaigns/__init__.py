"""Studies that recover many injections."""
