"""What is paid, and when: payoffs, barriers, exercise and costs; and the Quote that comes back."""
