kmodtrim-profile 1
kernel 6.1.0-test x86_64
module listed
modalias mdio:00000000000111001100100100010110
modalias pci:v00001234d00000001sv00000000sd00000000bc02sc00i00
driver pci captured cap
mount named codepage=850
mount proc
stats usbserial  2  Load
end
