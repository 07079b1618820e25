// @ts-check
// With node-opcua, waits for an active alarm and acknowledges it: node alarm.cjs URL FOLDER.
// It prints the states that it saw as one last line of JSON.
const ua = require("node-opcua");

const FIELDS = ["EventId", "ConditionId", "ConditionName", "ActiveState.Id", "AckedState.Id", "Comment"];

/** @returns {Promise<unknown[][]>} */
async function main() {
  const [url, rootFolder] = process.argv.slice(2);
  const client = ua.OPCUAClient.create({ clientCertificateManager: new ua.OPCUACertificateManager({ rootFolder }) });
  await client.connect(url);
  const session = await client.createSession();
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const filter = ua.constructEventFilter(FIELDS, ua.ofType("AlarmConditionType"));
  const notifier = { nodeId: "ns=2;s=Meters", attributeId: ua.AttributeIds.EventNotifier };
  const item = await subscription.monitor(notifier, { filter, queueSize: 100 }, ua.TimestampsToReturn.Both);

  /** @type {unknown[][]} */
  const seen = [];
  return new Promise((resolve, reject) => {
    item.on("changed", async (/** @type {import("node-opcua").Variant[]} */ fields) => {
      // The markers of a refresh have no ConditionId.
      if (!fields[1].value) return;
      const [eventId, condition, name, active, acknowledged, comment] = fields.map((field) => field.value);
      seen.push([name, active, acknowledged, comment.text ?? ""]);
      if (acknowledged) return resolve(seen);
      const status = await session.acknowledgeCondition(condition, eventId, "seen");
      if (!status.isGood()) reject(status);
    });
    ua.callConditionRefresh(session, subscription.subscriptionId).catch(reject);
  });
}

main()
  .then((result) => ({ result }), (error) => ({ error: String(error) }))
  .then((outcome) => process.stdout.write(`\n${JSON.stringify(outcome)}\n`, () => process.exit(0)));
