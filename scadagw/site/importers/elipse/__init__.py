"""Tag tables of Elipse's DNP3 Slave, M-Prot and Easy drivers."""
