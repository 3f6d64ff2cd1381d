"""Material lines: curves of fluid that the flow carries. docs/material-lines.md has the method."""
