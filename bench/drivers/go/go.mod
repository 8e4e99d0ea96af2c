module driver

go 1.19

require cleat v0.0.0

replace cleat => ../../../clients/go
