from pulsewarden_training.cli import main

main()
