"""The work behind ``df.discfdr``: columns in, columns out, and errors in the terms of the user."""
