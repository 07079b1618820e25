// @ts-check
// Drives node-opcua for the tests: node client.cjs URL FOLDER SCENARIO [USER PASSWORD POLICY].
// It prints what it saw as one last line of JSON.
const ua = require("node-opcua");

/** @typedef {import("node-opcua").ClientSession} Session */

/** @type {Record<string, (session: Session) => Promise<unknown>>} */
const scenarios = {
  async read(session) {
    const value = await session.read({ nodeId: "ns=2;s=heat1.Info.Model", attributeId: ua.AttributeIds.Value });
    return value.value.value;
  },
};

/** @returns {Promise<unknown>} */
async function main() {
  const [url, folder, scenario, userName, password, policy] = process.argv.slice(2);
  const client = ua.OPCUAClient.create({
    applicationName: "node-test",
    securityMode: policy ? ua.MessageSecurityMode.SignAndEncrypt : ua.MessageSecurityMode.None,
    securityPolicy: ua.coerceSecurityPolicy(policy ?? "None"),
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager: new ua.OPCUACertificateManager({
      rootFolder: folder,
      automaticallyAcceptUnknownCertificate: true,
    }),
  });
  await client.connect(url);
  try {
    const type = ua.UserTokenType;
    const session = await client.createSession(
      userName ? { type: type.UserName, userName, password } : { type: type.Anonymous },
    );
    const result = await scenarios[scenario](session);
    await session.close();
    return result;
  } finally {
    await client.disconnect();
  }
}

main()
  .then((result) => ({ result }), (error) => ({ error: String(error) }))
  .then((outcome) => process.stdout.write(`\n${JSON.stringify(outcome)}\n`, () => process.exit(0)));
