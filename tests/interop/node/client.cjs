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

  // One day of a counter, two days back. Each value is [milliseconds since 1970, value, status].
  async history(session) {
    const [nodeId, hour] = ["ns=2;s=heat1.Qt1", 3600_000];
    const first = (Math.floor(Date.now() / hour) - 48) * hour;
    const [start, end] = [new Date(first), new Date(first + 24 * hour)];
    const rows = (/** @type {import("node-opcua").HistoryReadResult} */ result) =>
      /** @type {import("node-opcua").HistoryData} */ (result.historyData).dataValues?.map((value) => [
        value.sourceTimestamp?.getTime(),
        value.value.value,
        value.statusCode.value,
      ]);
    // Until the day is copied from the meter, a read gives an empty page with a continuation point.
    let raw = await session.readHistoryValue(nodeId, start, end, { returnBounds: true });
    for (let tries = 0; tries < 20 && raw.continuationPoint?.length; tries++) {
      raw = await session.readHistoryValue(nodeId, start, end, { returnBounds: true });
    }
    const reqTimes = [new Date(first + 20.5 * hour), new Date(first + 12 * hour)];
    const atTime = await session.historyRead(
      new ua.HistoryReadRequest({
        historyReadDetails: new ua.ReadAtTimeDetails({ reqTimes, useSimpleBounds: true }),
        nodesToRead: [{ nodeId }],
        timestampsToReturn: ua.TimestampsToReturn.Source,
      }),
    );
    const noon = new Date(first + 12 * hour);
    const used = await session.readAggregateValue({ nodeId }, noon, end, ua.AggregateFunction.DeltaBounds, 6 * hour);
    return { raw: rows(raw), atTime: atTime.results?.map(rows)[0], used: rows(used) };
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
