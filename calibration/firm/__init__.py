"""A CDS on a firm that has only financial statements (García Ruiz and others, 2017)."""
