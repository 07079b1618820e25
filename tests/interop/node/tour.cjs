// @ts-check
// node-opcua's tour of the demo. test_clients.py describes the plan that it takes and the report that it prints.
const fs = require("node:fs");
const { on } = require("node:events");
const ua = require("node-opcua");

/** @typedef {import("node-opcua").ClientSession} Session */
/** @typedef {import("node-opcua").ReferenceDescription} Reference */

const PLAN = JSON.parse(process.argv[2]);
const WAIT_MILLISECONDS = 30_000;

/** @type {(value: any) => any} */
function plain(value) {
  if (value === null || value === undefined) return null;
  if (typeof value !== "object") return value;
  if (Buffer.isBuffer(value)) return value.toString("hex");
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return Array.from(/** @type {any} */ (value), plain);
  if (value instanceof Date) return Math.max(value.getTime(), 0);
  if (value instanceof ua.NodeId) return value.toString().replace("ns=0;", "");
  if (value instanceof ua.QualifiedName) return `${value.namespaceIndex}:${value.name ?? ""}`;
  if (value instanceof ua.LocalizedText) return value.text;
  if (value instanceof ua.StatusCode) return value.value;
  const fields = [];
  for (let schema = value.schema; schema; schema = schema.getBaseSchema()) fields.push(...schema.fields);
  return Object.fromEntries(fields.map((it) => [it.name.toLowerCase(), typed(value[it.name], it.fieldType)]));
}

/**
 * node-opcua holds a 64-bit number as its two halves.
 * @type {(value: any, type: string) => any}
 */
function typed(value, type) {
  if (!type.endsWith("Int64") || !value?.length) return plain(value);
  if (typeof value[0] !== "number") return value.map((/** @type {any} */ it) => typed(it, type));
  return (type === "Int64" ? value[0] | 0 : value[0]) * 2 ** 32 + value[1];
}

/** @type {(variant: import("node-opcua").Variant) => any} */
const content = (variant) => typed(variant.value, ua.DataType[variant.dataType]);

/** @type {(value: import("node-opcua").DataValue) => unknown[]} */
const sample = (value) => [plain(value.sourceTimestamp), content(value.value), value.statusCode.value];

/** @type {(status: import("node-opcua").StatusCode) => void} */
function check(status) {
  if (status.isBad()) throw new Error(status.name);
}

/** @type {(session: Session, ids: string[]) => Promise<Reference[][]>} */
async function references(session, ids) {
  const { Forward } = ua.BrowseDirection;
  const asked = ids.map((nodeId) => ({ nodeId, browseDirection: Forward, includeSubtypes: true, resultMask: 63 }));
  const found = [];
  for (let result of await session.browse(asked)) {
    const all = [];
    for (let page = 0; page < PLAN.mostPages; page++) {
      check(result.statusCode);
      all.push(...(result.references ?? []));
      if (!result.continuationPoint?.length) break;
      result = await session.browseNext(result.continuationPoint, false);
    }
    found.push(all);
  }
  return found;
}

/**
 * Monitors one item, and returns a function that waits for its next notification.
 * @type {(session: Session, item: any, parameters: any) => Promise<{id: number, next: () => Promise<any>}>}
 */
async function monitor(session, item, parameters) {
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 100, publishingEnabled: true });
  const monitored = ua.ClientMonitoredItem.create(subscription, item, parameters, ua.TimestampsToReturn.Both);
  const changes = on(monitored, "changed", { signal: AbortSignal.timeout(WAIT_MILLISECONDS) });
  await new Promise((resolve, reject) => monitored.once("initialized", () => resolve(null)).once("err", reject));
  return { id: subscription.subscriptionId, next: async () => (await changes.next()).value[0] };
}

/** @type {Record<string, (session: Session) => Promise<unknown>>} */
const steps = {
  async browse(session) {
    session.requestedMaxReferencesPerNode = PLAN.page;
    const classes = new Map([["i=84", ua.NodeClass.Object]]);
    const waiting = ["i=84"];
    /** @type {Record<string, {references: unknown[], attributes: Record<number, unknown>}>} */
    const nodes = {};
    while (waiting.length) {
      const batch = waiting.splice(0, PLAN.batch);
      for (const [index, found] of (await references(session, batch)).entries()) {
        const rows = found.map((it) => plain([it.referenceTypeId, it.nodeId, it.browseName, it.nodeClass]));
        nodes[batch[index]] = { references: rows, attributes: {} };
        for (const [, target, , nodeClass] of rows) {
          if (!classes.has(target)) waiting.push(target);
          classes.set(target, nodeClass);
        }
      }
    }
    const asked = [...classes].flatMap(([nodeId, nodeClass]) =>
      PLAN.attributes[nodeClass].map((/** @type {number} */ attributeId) => ({ nodeId, attributeId })),
    );
    while (asked.length) {
      const batch = asked.splice(0, PLAN.readBatch);
      for (const [index, value] of (await session.read(batch)).entries()) {
        const { nodeId, attributeId } = batch[index];
        nodes[plain(nodeId)].attributes[attributeId] = [value.statusCode.value, content(value.value)];
      }
    }
    return nodes;
  },

  async subscribe(session) {
    const watching = Object.entries(PLAN.watched).map(async ([nodeId, count]) => {
      const { next } = await monitor(session, { nodeId, attributeId: ua.AttributeIds.Value }, { queueSize: 10 });
      const seen = [];
      while (seen.length < count) seen.push(sample(await next()));
      return [nodeId, seen];
    });
    return Object.fromEntries(await Promise.all(watching));
  },

  async history(session) {
    const [startTime, endTime] = PLAN.period.map((/** @type {number} */ time) => new Date(time));
    const details = { startTime, endTime, numValuesPerNode: PLAN.page, returnBounds: false, isReadModified: false };
    const values = [];
    /** @type {Buffer | undefined} */
    let continuationPoint;
    for (let page = 0; page < PLAN.mostPages; page++) {
      const { results } = await session.historyRead(
        new ua.HistoryReadRequest({
          historyReadDetails: new ua.ReadRawModifiedDetails(details),
          nodesToRead: [{ nodeId: PLAN.archived, continuationPoint }],
          timestampsToReturn: ua.TimestampsToReturn.Source,
        }),
      );
      const [result] = results ?? [];
      check(result.statusCode);
      values.push(...(/** @type {import("node-opcua").HistoryData} */ (result.historyData).dataValues ?? []));
      continuationPoint = result.continuationPoint;
      if (!continuationPoint?.length) break;
    }
    return values.map(sample);
  },

  async call(session) {
    const time = { dataType: ua.DataType.DateTime, value: new Date(Date.now() + PLAN.lead * 1000) };
    const result = await session.call({ objectId: PLAN.clock, methodId: PLAN.setTime, inputArguments: [time] });
    return [result.statusCode.value, ...(result.outputArguments ?? []).map(content)];
  },

  async alarm(session) {
    const names = PLAN.fields.map((/** @type {string} */ it) => it.replace("/", "."));
    const filter = ua.constructEventFilter(["EventId", "ConditionId", ...names], ua.ofType("AlarmConditionType"));
    const notifier = { nodeId: PLAN.notifier, attributeId: ua.AttributeIds.EventNotifier };
    const { id, next } = await monitor(session, notifier, { filter, queueSize: 100 });
    /** The markers of a refresh have no ConditionId. */
    async function nextAlarm() {
      let fields = await next();
      while (!fields[1].value) fields = await next();
      return fields;
    }
    check(await ua.callConditionRefresh(session, id));
    const raised = await nextAlarm();
    check(await session.acknowledgeCondition(raised[1].value, raised[0].value, PLAN.comment));
    return [raised, await nextAlarm()].map((fields) => fields.slice(1).map(content));
  },
};

/** @type {<T>(security: string[], work: (session: Session) => Promise<T>) => Promise<T>} */
async function connected([policy, mode], work) {
  const clientCertificateManager = new ua.OPCUACertificateManager({ rootFolder: PLAN.folder });
  await clientCertificateManager.initialize();
  await clientCertificateManager.trustCertificate(fs.readFileSync(PLAN.serverCertificate));
  const client = ua.OPCUAClient.create({
    securityMode: ua.coerceMessageSecurityMode(mode),
    securityPolicy: ua.coerceSecurityPolicy(policy),
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager,
  });
  return client.withSessionAsync(PLAN.url, work);
}

async function main() {
  /** @type {Record<string, any>} */
  const report = { products: [] };
  await connected(PLAN.security, async (session) => {
    for (const [name, step] of Object.entries(steps)) {
      report[name] = await step(session).catch((error) => ({ error: String(error.stack ?? error) }));
    }
  });
  for (const security of PLAN.otherSecurity) {
    const name = await connected(security, (it) => it.read({ nodeId: PLAN.product, attributeId: ua.AttributeIds.Value }));
    report.products.push(content(name.value));
  }
  process.stdout.write(`\n${JSON.stringify(report)}\n`, () => process.exit(0));
}

main();
