"""What `svjax forecast` and `svjax report` tell an analyst."""
