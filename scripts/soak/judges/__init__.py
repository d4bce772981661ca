"""What fails a run. The judges are pure: they are told what happened, and give their complaints."""
