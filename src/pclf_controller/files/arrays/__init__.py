"""numpy's ``.npz`` and MATLAB's ``.mat`` files."""
