"""Files and frames in, checked tables out."""

from tipoff.inputs.export import Source, Tables, read_export

__all__ = ["Source", "Tables", "read_export"]
