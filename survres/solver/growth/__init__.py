"""The long-run growth rate, from the Euler–Lotka equation or by Floquet theory."""
