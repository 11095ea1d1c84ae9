"""Readers, writers, replay, report and simulator."""
