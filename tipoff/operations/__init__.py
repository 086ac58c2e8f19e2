"""Running unattended: retraining, health, backups and erasure."""
