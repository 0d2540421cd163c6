"""Pulseq's .seq files: `file` loads one, `events` puts it on one clock, `shots` says what each readout is."""
