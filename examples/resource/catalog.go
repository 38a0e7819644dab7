package main

import (
	"context"
	"slices"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/cortado-cache/cortado/adapters/resource"
)

const (
	bucketsTTL = 10 * time.Minute
	objectsTTL = time.Minute // objects come and go more often
)

// A catalog is the resources of one S3 endpoint.
type catalog struct {
	client  resource.Client[*s3.Client]
	buckets resource.Resource[[]string]
	counts  resource.Resource[map[string]int] // the number of objects in each bucket
}

func newCatalog(endpoint string) *catalog {
	c := new(catalog)
	c.client = resource.NewClient(func(_ context.Context, scope resource.Scope) (*s3.Client, error) {
		return s3.New(s3.Options{
			Region: scope.Region,
			// A real program looks up the credential that the scope names.
			Credentials:  credentials.NewStaticCredentialsProvider(scope.Credential, "not-a-secret", ""),
			BaseEndpoint: aws.String(endpoint),
			UsePathStyle: true,
			Retryer:      aws.NopRetryer{}, // an old listing is better than a long wait
		}), nil
	})
	c.buckets = resource.ClientBacked("s3.buckets", bucketsTTL, c.client, listBuckets)
	c.counts = resource.Compound("s3.counts", bucketsTTL, c.countObjects)
	return c
}

func listBuckets(ctx context.Context, client *s3.Client) (names []string, err error) {
	for pages := s3.NewListBucketsPaginator(client, &s3.ListBucketsInput{}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, bucket := range page.Buckets {
			names = append(names, aws.ToString(bucket.Name))
		}
	}
	slices.Sort(names)
	return names, nil
}

// objects is a resource with a parameter, which belongs in its id.
func (c *catalog) objects(bucket string) resource.Resource[[]string] {
	return resource.ClientBacked("s3.objects/"+bucket, objectsTTL, c.client, func(ctx context.Context, client *s3.Client) (keys []string, err error) {
		for pages := s3.NewListObjectsV2Paginator(client, &s3.ListObjectsV2Input{Bucket: &bucket}); pages.HasMorePages(); {
			page, err := pages.NextPage(ctx)
			if err != nil {
				return nil, err
			}
			for _, object := range page.Contents {
				keys = append(keys, aws.ToString(object.Key))
			}
		}
		return keys, nil
	})
}

func (c *catalog) countObjects(ctx context.Context, cache *resource.Cache, _ resource.Scope) (map[string]int, error) {
	buckets, err := resource.Get(ctx, cache, c.buckets)
	if err != nil {
		return nil, err
	}
	counts := make(map[string]int)
	for _, bucket := range buckets {
		keys, err := resource.Get(ctx, cache, c.objects(bucket))
		if err != nil {
			return nil, err
		}
		counts[bucket] = len(keys)
	}
	return counts, nil
}
