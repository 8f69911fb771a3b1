"""Google's YAMNet as a frozen backbone for coughkit."""
