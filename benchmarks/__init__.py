"""Speed and accuracy figures, each beside a peer or the truth in the same run."""
