"""Files and frames into panels, and transforms of panels."""
