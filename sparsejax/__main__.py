from sparsejax.cli.main import main

main()
