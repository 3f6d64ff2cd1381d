"""What `validate` returns, and how it reads: verdicts, findings and the advice on size."""
