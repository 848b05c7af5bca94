"""Problems as .npz and .mat files."""
