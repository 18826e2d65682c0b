import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { rootCertificates } from "node:tls";

/** Converts HTTPS_PROXY to Java options. Unlike the other installers, Java ignores that variable. */
export function proxyOptions(): string[] {
  const proxy = process.env.HTTPS_PROXY || process.env.https_proxy;
  if (!proxy || !URL.canParse(proxy)) return [];
  const { hostname, port } = new URL(proxy);
  return [`-Dhttps.proxyHost=${hostname}`, `-Dhttps.proxyPort=${port || 80}`];
}

/**
 * Returns Java options to trust the certificate authorities that pip and npm are configured to trust. A Java that this
 * tool installed does not know a company's private authority. The key store at `file` is written directly, because Java
 * cannot read PEM and keytool imports only one certificate per call.
 */
export function trustOptions(file: string): string[] {
  const { SSL_CERT_FILE, REQUESTS_CA_BUNDLE, PIP_CERT, NODE_EXTRA_CA_CERTS } = process.env;
  const bundles = [SSL_CERT_FILE, REQUESTS_CA_BUNDLE, PIP_CERT, NODE_EXTRA_CA_CERTS].flatMap((path) =>
    path && existsSync(path) ? [readFileSync(path, "utf8")] : [],
  );
  if (!bundles.length) return [];
  const found = [...rootCertificates, ...bundles].join("\n").matchAll(/-BEGIN CERTIFICATE-+([^-]+)-+END/g);
  const certificates = [...new Set([...found].map(([, base64 = ""]) => base64.replace(/\s/g, "")))];

  const uintBytes = (value: number, bytes: number) => Buffer.from(value.toString(16).padStart(2 * bytes, "0"), "hex");
  const lengthPrefixed = (content: Buffer, bytes: number) => [uintBytes(content.length, bytes), content];
  // JKS version 2. An entry of kind 2 is a trusted certificate: its alias, date, type and DER bytes.
  const entries = certificates.flatMap((base64, index) => [
    uintBytes(2, 4),
    ...lengthPrefixed(Buffer.from(`${index}`), 2),
    uintBytes(0, 8),
    ...lengthPrefixed(Buffer.from("X.509"), 2),
    ...lengthPrefixed(Buffer.from(base64, "base64"), 4),
  ]);
  writeFileSync(
    file,
    Buffer.concat([uintBytes(0xfeedfeed, 4), uintBytes(2, 4), uintBytes(certificates.length, 4), ...entries]),
  );
  return [`-Djavax.net.ssl.trustStore=${file}`, "-Djavax.net.ssl.trustStoreType=jks"];
}
