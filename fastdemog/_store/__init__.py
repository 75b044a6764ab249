"""Result files: writing them safely, and opening them."""
