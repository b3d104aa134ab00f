"""Files of samples in time, such as SigMF's."""
