#!/bin/sh
# Writes keys of every form into the folder $1, so that no private key has to be committed.
set -eu
mkdir -p "$1"
cd "$1"

openssl genpkey -algorithm ed25519 -out ed25519.pem
openssl genpkey -quiet -algorithm RSA -pkeyopt rsa_keygen_bits:2048 -out rsa.pem
openssl ecparam -genkey -name prime256v1 -out p256.pem
openssl ecparam -genkey -name secp384r1 -noout -out p384.pem
for key in ed25519 rsa p256 p384; do
    openssl pkey -in "$key.pem" -outform DER -out "$key.der"
    openssl pkcs8 -topk8 -nocrypt -in "$key.pem" -outform DER -out "$key.pkcs8.der"
    openssl pkey -in "$key.pem" -pubout -out "$key.pub"
    openssl pkey -in "$key.pem" -pubout -outform DER -out "$key.pub.der"
done
openssl rsa -in rsa.pem -traditional -out rsa.pkcs1.pem
openssl rsa -in rsa.pem -RSAPublicKey_out -out rsa.pkcs1.pub
openssl pkey -in ed25519.pem -aes256 -passout pass:seed -out encrypted.pem
openssl base64 -A -in p256.pem -out wrapped.txt
iconv -t UTF-16 ed25519.pem >utf16.pem
awk '{ printf "%s\\n", $0 }' p384.pem >one-line.pem

openssl rand -out raw.key 32
openssl rand -hex -out hex.key 32
openssl rand -base64 -out base64.key 48

base64url() { openssl base64 -A | tr '+/' '-_' | tr -d '='; }
public=$(tail -c 32 ed25519.pub.der | base64url)
secret=$({ tail -c 32 ed25519.der; tail -c 32 ed25519.pub.der; } | base64url)
x=$(tail -c 64 p256.pub.der | head -c 32 | base64url)
y=$(tail -c 32 p256.pub.der | base64url)
n=$(tail -c 261 rsa.pub.der | head -c 256 | base64url)
echo "k4.local.$(base64url <raw.key)" >local.paserk
echo "k4.public.$public" >public.paserk
echo "k4.secret.$secret" >secret.paserk
echo "{\"kty\":\"EC\",\"crv\":\"P-256\",\"x\":\"$x\",\"y\":\"$y\",\"use\":\"sig\"}" >ec.jwk
echo "{\"keys\":[{\"kty\":\"OKP\",\"crv\":\"Ed25519\",\"x\":\"$public\"},
{\"kty\":\"RSA\",\"alg\":\"RS256\",\"kid\":\"a\",\"n\":\"$n\",\"e\":\"AQAB\"}]}" >set.jwks
