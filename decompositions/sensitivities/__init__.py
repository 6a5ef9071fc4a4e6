"""How a linear network responds: PTDFs, LODFs and the components of LMPs."""
