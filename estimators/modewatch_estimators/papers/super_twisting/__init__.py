"""The stack of super-twisting observers of Mincarelli, Pisano, Floquet and Usai."""
