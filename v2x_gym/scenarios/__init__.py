"""Where episodes come from: settings, generated traffic, files and traces."""
