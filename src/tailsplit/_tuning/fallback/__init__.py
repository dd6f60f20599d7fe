"""The score that is fitted where no guide is trusted."""
