"""What a result makes only when it is asked or saved: paths, and a guided result's tail curve."""
