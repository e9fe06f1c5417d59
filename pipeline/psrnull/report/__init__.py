"""From a result to its outputs: JSON, tables, figures, HTML, annotated archives."""
