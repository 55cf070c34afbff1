"""The one-file report of `svjax report`."""
